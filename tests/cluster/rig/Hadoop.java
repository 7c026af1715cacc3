import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.nodemanager.NodeManager;
import org.apache.hadoop.yarn.server.resourcemanager.ResourceManager;

/**
 * Runs Hadoop's own daemons in one JVM, as the *-site.xml files on the class path configure them.
 * The arguments are "hdfs USER" or "yarn". It prints READY once they can be used.
 */
public class Hadoop {
  public static void main(String[] arguments) {
    try {
      DefaultMetricsSystem.setMiniClusterMode(true); // Lets several daemons share a JVM.
      if (arguments[0].equals("hdfs")) {
        startHdfs(arguments[1]);
      } else {
        startYarn();
      }
      System.out.println("READY");
      Thread.currentThread().join();
    } catch (Throwable error) {
      // The threads of a daemon that did start would keep the JVM alive.
      error.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }

  static void startHdfs(String user) throws Exception {
    Configuration conf = new HdfsConfiguration();
    NameNode.format(conf);
    NameNode.createNameNode(new String[0], conf);
    DataNode node = DataNode.createDataNode(new String[0], conf);
    while (!node.isDatanodeFullyStarted(true)) {
      Thread.sleep(50);
    }
    FileSystem files = FileSystem.get(conf);
    Path home = new Path("/user", user);
    files.mkdirs(home);
    files.setOwner(home, user, user);
  }

  static void startYarn() throws Exception {
    ResourceManager manager = new ResourceManager();
    manager.init(new YarnConfiguration());
    manager.start();
    NodeManager node = new NodeManager();
    node.init(new YarnConfiguration());
    node.start();
    while (manager.getResourceScheduler().getNumClusterNodes() == 0) {
      Thread.sleep(50);
    }
  }
}
